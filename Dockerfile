# One image for the service, the scheduler and the workers, so that their versions always match.
FROM python:3.12-slim

COPY pyproject.toml README.md /source/
COPY library /source/library
COPY service /source/service
COPY workers /source/workers
COPY storage /source/storage
COPY solvers /source/solvers
RUN pip install --no-cache-dir "/source[postgres,s3]" \
    && rm -r /source \
    && useradd --uid 10001 --create-home flexrecon \
    && install -d -o flexrecon /store

# Kernels are compiled for the CPU that they run on. In the store, they outlive a container.
ENV NUMBA_CACHE_DIR=/store/kernels
USER flexrecon
WORKDIR /home/flexrecon
CMD ["flexrecon", "serve", "--host", "0.0.0.0", "--store", "/store"]
