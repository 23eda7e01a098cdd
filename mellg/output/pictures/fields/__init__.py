"""What `render` draws of fields and meshes, with PyVista."""
