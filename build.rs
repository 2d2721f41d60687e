fn main() {
    println!("cargo::rerun-if-changed=src/host/long_double.c");
    cc::Build::new().file("src/host/long_double.c").compile("shardpack_long_double");
}
