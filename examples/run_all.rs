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
