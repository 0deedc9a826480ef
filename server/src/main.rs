//! The `drivegate` binary.

fn main() -> std::process::ExitCode {
    drivegate::cli::main()
}
