//! The `meetsync` binary.

fn main() -> std::process::ExitCode {
    meetsync::run_cli()
}
