#!/usr/bin/env bash
# `make vm-check`: builds a Debian guest with no network, and runs life_cycle.py in it. The host's init is not touched.
# Run it with sudo after `make install`, on a Debian host with debootstrap, e2fsprogs and qemu-system-x86, whose .venv has
# Debian's version of Python. It takes about a quarter of an hour of one core, and is not part of CI. The processor is
# emulated, so it judges the life cycle and not the timing. The guest borrows .venv's libraries, so it downloads none.
set -euo pipefail
cd "$(dirname "$0")/../.."

work=$(realpath -m "${1:?usage: run.sh WORK-FOLDER}")
first_release=8027bd0
longest_s=7200

fail() { echo "vm-check: $1" >&2; exit 2; }

build_system() {
    local root=$work/root suite mirror
    suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' "Label: Debian" "Codename: $suite" | sed -n 1p)
    [ -n "$mirror" ] || fail "apt knows no Debian mirror; run it on Debian, after apt-get update"
    if [ ! -e "$work/root.done" ]; then
        [ "$(id -u)" = 0 ] || fail "debootstrap needs root, so run it with sudo the first time"
        rm -rf --one-file-system "$root"
        debootstrap --variant=minbase --include=systemd,systemd-sysv,udev,dbus,kmod,linux-image-amd64,python3,python3-venv \
            "$suite" "$root" "$mirror" >"$work/debootstrap.log" || fail "debootstrap failed; see $work/debootstrap.log"
        touch "$work/root.done"
    fi
    rm -f "$root"/var/cache/apt/archives/*.deb
    cat >"$root/etc/systemd/system/vm-check.service" <<'UNIT'
[Unit]
After=multi-user.target
SuccessAction=poweroff-force
FailureAction=poweroff-force

[Service]
Type=oneshot
ExecStart=/bin/sh -c 'tar -xf /dev/vdc -C /srv && exec sh /srv/new/tests/vm/boot.sh'
StandardOutput=tty
TTYPath=/dev/ttyS1
UNIT
    mke2fs -q -F -t ext4 -d "$root" "$work/system.new" 3G >/dev/null
    mv "$work/system.new" "$work/system.img"
}

# The two checkouts, a model, and the decoder compiled for any processor.
build_payload() {
    local payload=$work/payload
    rm -rf "$payload"
    mkdir -p "$payload/old" "$payload/new"
    git archive "$first_release" | tar -x -C "$payload/old"
    git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -x -C "$payload/new"
    .venv/bin/rtgait simulate --signal emg --seconds 20 -o "$work/walk.csv" >/dev/null
    .venv/bin/rtgait train --preset emg-gait "$work/walk.csv" -o "$payload/rig.model" >/dev/null
    NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=$payload/compiled \
        .venv/bin/rtgait predict "$payload/rig.model" "$work/walk.csv" >/dev/null
    .venv/bin/python -c 'import sys; print("python%d.%d" % sys.version_info[:2])' >"$payload/python"
    [ -e "$work/root/usr/bin/$(cat "$payload/python")" ] || fail "make .venv with Debian's own version of Python"
    tar -cf "$work/payload.tar" -C "$payload" .
}

build_libraries() {
    mke2fs -q -F -t ext4 -d .venv/lib/"$(cat "$work/payload/python")"/site-packages "$work/libraries.new" 3G >/dev/null
    mv "$work/libraries.new" "$work/libraries.img"
}

# With -icount the guest's clock counts its instructions, so the units' time limits hold however slow the host is.
boot() {
    timeout --foreground "$longest_s" qemu-system-x86_64 -nodefaults -display none -no-reboot -nic none \
        -accel tcg -icount shift=0 -cpu Nehalem -smp 1 -m 2G \
        -kernel "$work/root/vmlinuz" -initrd "$work/root/initrd.img" \
        -append "root=/dev/vda rw console=ttyS0 quiet panic=-1 mitigations=off systemd.wants=vm-check.service" \
        -drive "file=$work/system.img,format=raw,if=virtio,snapshot=on" \
        -drive "file=$work/libraries.img,format=raw,if=virtio,snapshot=on" \
        -drive "file=$work/payload.tar,format=raw,if=virtio,readonly=on" \
        -device qemu-xhci -chardev file,id=ftdi,path=/dev/null -device usb-serial,chardev=ftdi,serial=RTGAIT-VM \
        -serial "file:$work/console.log" -serial stdio </dev/null
}

for tool in debootstrap mke2fs qemu-system-x86_64; do
    command -v $tool >/dev/null || fail "$tool is missing; apt install debootstrap e2fsprogs qemu-system-x86"
done
mkdir -p "$work"
[ "$work/system.img" -nt tests/vm/run.sh ] || build_system
build_payload
[ "$work/libraries.img" -nt .venv/installed ] || build_libraries
boot | tee "$work/check.log"
grep -q '^Every step passed' "$work/check.log" || { echo "vm-check: it FAILED; see also $work/console.log" >&2; exit 1; }
