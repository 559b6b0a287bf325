"""The compiler's plumbing: compiling and caching kernels, intrinsics and array types."""
