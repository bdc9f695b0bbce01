//! No page of the manual has a sample that nothing compiles.

use std::fs;
use std::path::Path;

#[test]
fn every_page_with_a_rust_sample_is_a_doctest() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let read = |path: &Path| fs::read_to_string(root.join(path)).unwrap();
    let (_, list) = include_str!("../src/lib.rs").split_once("pages!(").unwrap();
    let listed: Vec<_> = list.split_once(')').unwrap().0.split_whitespace().collect();
    // The simulator's page is compiled with its module, since its feature slows every transaction.
    let simulator = read(Path::new("runtime/src/sim/mod.rs"));

    for entry in fs::read_dir(root.join("docs")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|it| it == "md") && read(&path).contains("```rust") {
            let page = path.file_stem().unwrap().to_str().unwrap();
            assert!(
                listed.contains(&page) || simulator.contains(&format!("docs/{page}.md\")]")),
                "add `{page}` to `pages!` in examples/manual/src/lib.rs"
            );
        }
    }
}
