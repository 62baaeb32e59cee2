"""Each library's containers: reading them, and giving results back in them."""
