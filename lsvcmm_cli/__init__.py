"""Longitudinal microbiome differential abundance."""
