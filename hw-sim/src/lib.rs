//! Simulated air, clocks and serial line around real mote state machines.
