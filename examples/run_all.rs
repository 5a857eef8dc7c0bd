//! Runs every example. Each checks its own result.

macro_rules! examples {
    ($($name:ident),*) => {$(
        #[test]
        fn $name() {
            $name::main().unwrap();
        }
    )*};
}

mod batches_and_workers;
mod callbacks;
mod embedded_test;
mod filters;
mod own_provider;
mod publish_subscribe;
mod request_response;
mod tutorial;
mod wsn_consumer;

examples!(
    batches_and_workers,
    callbacks,
    embedded_test,
    filters,
    own_provider,
    publish_subscribe,
    request_response,
    wsn_consumer
);

#[test]
fn the_tutorial_shows_the_test_that_runs_here() {
    assert!(include_str!("../docs/tutorial.md").contains(include_str!("tutorial.rs")));
}
