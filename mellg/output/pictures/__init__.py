"""Plots of tables and renderings of fields.

`plots.plot` chooses what to show in `curves/`, and `charts/` draws that with Matplotlib.
`renders.render` uses `fields/`, which draws with PyVista.
"""
