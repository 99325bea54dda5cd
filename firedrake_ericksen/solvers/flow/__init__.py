"""The paper's gradient flow."""
