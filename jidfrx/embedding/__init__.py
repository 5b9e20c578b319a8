"""What C programs need of the package: receivers to own, and flags to build with."""
