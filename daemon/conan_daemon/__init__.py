"""The conan-stream service and its command line."""
