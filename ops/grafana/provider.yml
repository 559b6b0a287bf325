apiVersion: 1
providers:
  - {name: conan-stream, type: file, options: {path: /etc/conan-dashboards}}
