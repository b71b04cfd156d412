//! The real binary, on pseudo-terminals and loopback. The ignored tests need outside programs: checks/daemon.sh.

mod commands;
mod disk;
mod faults;
mod mistakes;
mod network;
mod port;
mod provision;
mod remote;
mod rig;
mod sensors;
mod service;
