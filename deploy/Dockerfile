# From the top of the repository:
#   docker build -f deploy/Dockerfile -t capmatch:0.1.0 .
#   docker build -f deploy/Dockerfile -t capmatch:0.1.0-cuda --target cuda --build-arg CUDA_COMPUTE_CAP=80 .

FROM rust:1.95-bookworm AS toolchain

FROM nvidia/cuda:13.0.1-devel-ubuntu24.04 AS cuda-build
ENV RUSTUP_HOME=/usr/local/rustup CARGO_HOME=/usr/local/cargo PATH=/usr/local/cargo/bin:$PATH
COPY --from=toolchain /usr/local/rustup /usr/local/rustup
COPY --from=toolchain /usr/local/cargo /usr/local/cargo
# The kernels are compiled for one generation of GPU: 80 is the A100, 90 the H100.
ARG CUDA_COMPUTE_CAP=80
WORKDIR /source
COPY . .
RUN cargo build --release --locked --features capmatch/cuda

FROM nvidia/cuda:13.0.1-runtime-ubuntu24.04 AS cuda
COPY --from=cuda-build /source/target/release/capmatch /source/target/release/capmatch-client /usr/local/bin/
RUN install -d -o 65532 -g 65532 -m 700 /state
USER 65532:65532
WORKDIR /state
EXPOSE 7443/tcp 7443/udp
ENTRYPOINT ["capmatch"]

FROM toolchain AS cpu-build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim AS cpu
COPY --from=cpu-build /source/target/release/capmatch /source/target/release/capmatch-client /usr/local/bin/
RUN install -d -o 65532 -g 65532 -m 700 /state
USER 65532:65532
WORKDIR /state
EXPOSE 7443/tcp 7443/udp
ENTRYPOINT ["capmatch"]
