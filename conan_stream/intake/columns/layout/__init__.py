# FORWARD: the modules of conan_stream.intake.columns
