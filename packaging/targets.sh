# shellcheck shell=sh disable=SC2034 # The scripts that source this use the variables.
# Sets, for the Debian architecture in $1: Rust's target, the prefix of its GNU tools, and the command that runs it here.
set_target() {
    case $1 in
    # The CPUs of a Raspberry Pi 3 and of a Pi 2, so that a newer instruction fails here too.
    arm64) target=aarch64-unknown-linux-gnu tools=aarch64-linux-gnu qemu="qemu-aarch64 -cpu cortex-a53" ;;
    armhf) target=armv7-unknown-linux-gnueabihf tools=arm-linux-gnueabihf qemu="qemu-arm -cpu cortex-a7" ;;
    *) echo "cannot cross-build for $1; choose arm64 or armhf" >&2 && exit 2 ;;
    esac
    qemu="$qemu -L /usr/$tools"
    for program in "$tools-gcc" "${qemu%% *}"; do
        command -v "$program" >/dev/null ||
            { echo "$program is missing: install gcc-$tools, libc6-dev-$1-cross and qemu-user" >&2 && exit 1; }
    done
}
