"""Responses by deconvolution: arrays in, arrays out."""
