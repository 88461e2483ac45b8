FROM debian:12-slim AS build
WORKDIR /src
# The packages get a layer of their own, so that a change to the code does not install them again.
COPY scripts/lib.sh scripts/
RUN bash -euo pipefail -c 'source scripts/lib.sh && need "${BUILD_PACKAGES[@]}"'
COPY . .
RUN scripts/build && strip build/ringside

FROM debian:12-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates libfmt9 \
        libprometheus-cpp-core1.0 libspdlog1.10 libssl3 libsystemd0 libxxhash0 libyaml-cpp0.7 \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /src/build/ringside /usr/local/bin/ringside
# Fails the build if a library is missing from the list above.
RUN ringside --version
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 6380 9380
ENTRYPOINT ["ringside"]
CMD ["serve", "--config", "/etc/ringside/ringside.yaml"]
