"""The mesh and CAD files that users have."""
