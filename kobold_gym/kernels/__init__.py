"""Compiled code. Kernels trust their arguments: the modules that call them do the checking."""
