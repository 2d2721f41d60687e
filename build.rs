fn main() {
    println!("cargo::rerun-if-changed=src/host/api/long_double.c");
    cc::Build::new().file("src/host/api/long_double.c").compile("shardpack_long_double");
}
