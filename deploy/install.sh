#!/usr/bin/env bash
# Installs, upgrades or removes the rtgait service. It never starts it, and never touches a configuration or session.
set -euo pipefail

usage="usage: install.sh [--root STAGING-FOLDER] [--uninstall] [--no-python]"
checkout=$(cd "$(dirname "$0")/.." && pwd)
root="" action=install python=${PYTHON:-python3}

fail() { echo "install.sh: $1" >&2; exit 2; }
live() { [ -z "$root" ]; }

while [ $# -gt 0 ]; do
    case $1 in
        --root) [ -n "${2:-}" ] || fail "--root needs a folder"; root=$(realpath -m "$2"); root=${root%/}; shift ;;
        --uninstall) action=uninstall ;;
        --no-python) python="" ;;
        -h | --help) echo "$usage"; exit ;;
        *) fail "unknown argument $1; $usage" ;;
    esac
    shift
done

home=$root/opt/rtgait
units=$root/etc/systemd/system
rules=$root/etc/udev/rules.d/70-rtgait.rules
shipped_rules=$home/70-rtgait.rules
# The first release kept no copy of the rules that it shipped.
first_rules_sha256=a02e5e50ff428028b289805342f93a9bcf9a118a82f90bed1028d59851028150
if live; then
    [ "$(id -u)" = 0 ] || fail "run it with sudo, or stage it with --root"
    # A service that is starting, or waiting for a device, is not "active", and yet may run at any moment.
    case $(systemctl show --property=ActiveState --value rtgait) in
        inactive | failed) ;;
        "") fail "systemd is not running; stage the files with --root" ;;
        *) fail "the service is running, perhaps on a subject; stop it first" ;;
    esac
fi

rules_are_unedited() {
    [ -e "$rules" ] || return 0
    cmp -s "$rules" "$shipped_rules" || cmp -s "$rules" "$checkout/deploy/70-rtgait.rules" ||
        [ "$(sha256sum <"$rules")" = "$first_rules_sha256  -" ]
}

reload() {
    if live; then
        systemctl daemon-reload
        udevadm control --reload
        udevadm trigger --subsystem-match=tty --subsystem-match=usb-serial
    fi
}

if [ $action = uninstall ]; then
    if live; then systemctl disable --now rtgait rtgait-monitor 2>/dev/null || true; fi
    if rules_are_unedited; then rm -f "$rules"; fi
    rm -rf "$home" "$root/var/cache/rtgait"
    rm -f "$units/rtgait.service" "$units/rtgait-monitor.service" "$root/usr/local/bin/rtgait"
    reload
    echo "Removed. Kept: $root/etc/rtgait, $root/var/lib/rtgait, edited udev rules, and the user rtgait."
    exit
fi

umask 022
mkdir -p "$home" "$root/etc/rtgait" "$root/usr/local/bin"
if [ -n "$python" ]; then
    # Built beside the old environment, which stays in use if this fails.
    fresh=$(mktemp -d "$home/env-XXXXXX")
    trap 'rm -rf "$fresh"' EXIT
    chmod 755 "$fresh"
    "$python" -m venv "$fresh"
    "$fresh/bin/python" -m pip install --quiet --disable-pip-version-check -c "$checkout/constraints.txt" "${checkout}[all]"
    "$fresh/bin/rtgait" --version
    ln -sfn "$(basename "$fresh")" "$home/current"
    trap - EXIT
    find "$home" -maxdepth 1 -name 'env-*' ! -path "$fresh" -exec rm -rf {} +
    rm -rf "$root/var/cache/rtgait" # The decoder, as compiled for the old environment.
fi
ln -sfn ../../../opt/rtgait/current/bin/rtgait "$root/usr/local/bin/rtgait"
rm -rf "$home/docs" "$home/examples"
cp -r "$checkout/docs" "$home/docs"
install -D -m 644 -t "$home/examples" "$checkout"/deploy/examples/*.toml
install -D -m 644 -t "$units" "$checkout"/systemd/*.service
# The lab fills its serial numbers into the rules.
if rules_are_unedited; then
    install -D -m 644 "$checkout/deploy/70-rtgait.rules" "$rules"
elif ! cmp -s "$shipped_rules" "$checkout/deploy/70-rtgait.rules"; then
    echo "Your edited $rules is kept, but this release's rules differ. Take what you need from $shipped_rules."
fi
install -m 644 "$checkout/deploy/70-rtgait.rules" "$shipped_rules"

if live; then
    id rtgait >/dev/null 2>&1 || useradd --system --user-group --home-dir /var/lib/rtgait --shell /usr/sbin/nologin rtgait
    getent group dialout >/dev/null || groupadd --system dialout
    install -d -m 770 -o rtgait -g rtgait /var/lib/rtgait
fi
reload
if live; then systemctl try-restart rtgait-monitor; fi # Its old environment has gone.
echo "Installed. Write $root/etc/rtgait/rig.toml from $home/examples, then: systemctl enable --now rtgait"
