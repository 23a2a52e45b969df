"""The ways to the SVD (`exact`, `sketch`, `held`, `few_passes`), and `solver` to choose one."""
