//! Link scheduling and power assignment under the SINR model.
