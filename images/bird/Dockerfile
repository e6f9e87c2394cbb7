# BIRD with an OSPF configuration for any node. The build script beside this
# file fills rootfs/ from the host's own BIRD, so no registry is needed.
FROM scratch
COPY rootfs/ /
COPY bird.conf /etc/bird/bird.conf
