//! Keeps the daemon's resident memory near what it really uses.
//!
//! Each review makes and drops tables of a megabyte on one of several threads. By default glibc learns from that
//! to keep such blocks, in a heap for each thread, which more than doubles the memory of a large network.

use std::{env, os::unix::process::CommandExt, process::Command};

/// One heap, and large blocks straight from the kernel and back.
const SETTINGS: [(&str, &str); 2] = [("MALLOC_ARENA_MAX", "1"), ("MALLOC_MMAP_THRESHOLD_", "65536")];

/// Starts this process over, under the same id, with those settings that the operator has not made. glibc reads
/// them only at the start, and `mallopt` would need `unsafe`. Call it first; it returns if there is nothing to do.
pub(crate) fn tune() {
    let unset: Vec<_> = SETTINGS.into_iter().filter(|(name, _)| env::var_os(name).is_none()).collect();
    // In a privileged process glibc removes the variables, so only this mark rules out an endless loop.
    const MARK: &str = "FAIRLINK_ALLOCATOR_TUNED";
    let mut args = env::args_os();
    if cfg!(all(target_os = "linux", target_env = "gnu"))
        && !unset.is_empty()
        && env::var_os(MARK).is_none()
        && let (Ok(program), Some(name)) = (env::current_exe(), args.next())
    {
        // If it fails, the daemon only takes more memory.
        let _ = Command::new(program).arg0(name).args(args).envs(unset).env(MARK, "1").exec();
    }
}
