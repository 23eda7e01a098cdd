"""What `render` draws of fields and meshes. Only `plotter`, `viewer` and `meshes` load PyVista."""
