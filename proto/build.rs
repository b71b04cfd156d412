//! Compiles the serial schema in pure Rust, so that building needs no `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=schema/fairlink.proto");
    let files = protox::compile(["fairlink.proto"], ["schema"])?;
    // `Secret` holds a key, which a derived `Debug` would let into logs.
    prost_build::Config::new().skip_debug([".fairlink.v1.Secret"]).compile_fds(files)?;
    Ok(())
}
