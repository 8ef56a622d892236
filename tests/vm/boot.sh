#!/bin/sh
# Runs in the guest. Its second disk holds the host's libraries, so that the installer's pip has only rtgait to install.
set -eu
grep -q vm-check.service /proc/cmdline || { echo "this runs only in the guest of make vm-check" >&2; exit 2; }

libraries=/usr/local/lib/$(cat /srv/python)/dist-packages
mkdir -p "$libraries"
mount /dev/vdb "$libraries"
chmod 755 "$libraries"
rm -rf "$libraries"/*rtgait*

cat >/usr/local/bin/python-with-libraries <<'WRAPPER'
#!/bin/sh
exec python3 "$@" --system-site-packages --without-pip
WRAPPER
chmod 755 /usr/local/bin/python-with-libraries

# pip reads this variable backwards: 0 builds with the installed hatchling.
export PYTHON=python-with-libraries PIP_NO_INDEX=1 PIP_NO_BUILD_ISOLATION=0
cd /srv/new
exec python3 -u -m tests.vm.life_cycle
