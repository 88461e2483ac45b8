# Any release that scripts/build supports will do.
ARG BASE=debian:12-slim

FROM $BASE AS build
WORKDIR /src
# The packages get a layer of their own, so that a change to the code does not install them again.
COPY scripts/lib.sh scripts/
RUN bash -euo pipefail -c 'source scripts/lib.sh && need "${BUILD_PACKAGES[@]}" dpkg-dev file'
COPY . .
RUN scripts/package

FROM $BASE
# The package knows which libraries it needs. Its config goes, so that a missing mount is an error.
COPY --from=build /src/build/ringside_*.deb /tmp/
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates /tmp/ringside_*.deb \
    && rm -rf /var/lib/apt/lists/* /tmp/ringside_*.deb /etc/ringside/ringside.yaml
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 6380 9380
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["ringside", "status", "--ready"]
ENTRYPOINT ["ringside"]
CMD ["serve", "--config", "/etc/ringside/ringside.yaml"]
