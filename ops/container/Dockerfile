# From the repository's root: docker build -f ops/container/Dockerfile -t conan-stream .
FROM python:3.13-slim

# Kernels are cached for one kind of processor, and the image must run on any.
ENV NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES="" PYTHONDONTWRITEBYTECODE=1

COPY pyproject.toml README.md /src/
COPY conan_stream /src/conan_stream
COPY daemon /src/daemon
# The image has no libpq, which the binary psycopg brings for a history in PostgreSQL.
# The cache checks its sources' times, and image layers keep only whole seconds.
RUN pip install --no-cache-dir "/src[avro,delta,history,iceberg,protobuf]" "psycopg[binary]" \
    && rm -r /src \
    && find /usr/local/lib/python3*/site-packages/conan_stream -name "*.py" -exec touch -d @0 {} + \
    && NUMBA_CACHE_DIR=/opt/kernels conan-stream compile \
    && chmod -R a+rX /opt/kernels \
    && install -d -o 10001 -g 10001 /var/lib/conan-stream

COPY ops/container/conan-stream.toml /etc/conan-stream/conan-stream.toml
COPY ops/container/entrypoint.sh /usr/local/bin/
USER 10001:10001
EXPOSE 9464
ENTRYPOINT ["entrypoint.sh"]
CMD ["run", "--config", "/etc/conan-stream/conan-stream.toml"]
