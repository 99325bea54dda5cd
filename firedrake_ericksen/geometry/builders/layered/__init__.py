"""Flat cells made of layers, with patterned electrodes."""
