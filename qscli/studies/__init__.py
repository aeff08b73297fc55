"""The studies: they plan points, hand them to an executor and store the results."""
