"""The electric potential in dielectrics, with electrodes and floating conductors."""
