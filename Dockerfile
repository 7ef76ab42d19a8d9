# A BIDS App. This file has not been built or run yet. It needs BuildKit, the default since Docker 23.
#   docker build -t preemacs .
#   mkdir -p results
#   docker run --rm -u "$(id -u):$(id -g)" -v /study:/bids:ro -v "$PWD/results":/out preemacs /bids /out participant
# It is for x86-64, as antspyx has no wheel for Linux on ARM.
FROM --platform=linux/amd64 python:3.11-slim

# OpenMP, for numba's threads.
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 && rm -rf /var/lib/apt/lists/*
RUN --mount=target=/source pip install --no-cache-dir "/source[dicom]"

# Compiled kernels, fonts and atlases are cached under HOME, so any user gets one that can be written to.
ENV HOME=/tmp
ENTRYPOINT ["preemacs", "bids"]
