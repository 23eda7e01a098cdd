"""Curves and colour maps in SI, drawn with Matplotlib. Nothing here knows of runs."""
