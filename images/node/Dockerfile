# The image of a node that names no other. `testbed up` makes it on first use,
# with no registry: it writes rootfs.tar from the running binary and the C
# library that it is linked with, if any, and applies the lines below to it.
FROM scratch
ADD rootfs.tar /
LABEL testbed.image=node
ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
ENTRYPOINT ["/.testbed/node"]
