"""Readers of mesh files and CAD files, none of which trusts its input.

`files.read_file` is the entry point. It identifies the format (`formats`) and has a reader fill a
`RawMesh` (`raw`), which it then cleans (`clean`) and checks (`checks`). The readers are in
`parsers`, `libraries` and `cad`.
"""
