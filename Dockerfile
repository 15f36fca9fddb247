FROM python:3.11-slim

WORKDIR /source
COPY pyproject.toml requirements.txt README.md ./
COPY solver solver
COPY worker worker
COPY service service
RUN pip install --no-cache-dir --constraint requirements.txt '.[cphd,segy]' \
    && useradd --uid 10001 --create-home autofocus \
    && install -d -o autofocus -m 700 /data /cache

USER autofocus
WORKDIR /data
ENV AUTOFOCUS_DATA_DIR=/data NUMBA_CACHE_DIR=/cache
EXPOSE 8000
CMD ["autofocus", "serve", "--host", "0.0.0.0"]
