"""The figures and claims of Caravelli's paper (arXiv:2201.02081), and a finite-size study."""
