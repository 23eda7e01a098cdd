"""The displacement u: elastodynamics, with magnetostriction, eigenstrain and piezoelectricity."""
