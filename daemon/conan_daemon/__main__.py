from conan_daemon.cli import main

main()
