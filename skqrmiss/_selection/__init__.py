"""Outcomes that are seen only for those who are selected."""
