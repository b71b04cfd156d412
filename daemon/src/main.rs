//! The `fairlink` command.

fn main() -> std::process::ExitCode {
    fairlink::main()
}
