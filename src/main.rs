//! The `meetsync` binary.

/// A sync is mostly short-lived small allocations, on which the system allocator is slow.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    meetsync::run_cli()
}
