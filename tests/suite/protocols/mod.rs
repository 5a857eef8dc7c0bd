//! The older protocols, and the one bus that they share with ISBM 2.

/// Makes a test of each named `async fn(Store)` for each store.
macro_rules! on_every_store {
    ($($rule:ident),* $(,)?) => {
        on_every_store!(@in memory, Memory, [], $($rule)*);
        on_every_store!(@in sqlite, Sqlite, [], $($rule)*);
        on_every_store!(@in postgres, Postgres, [ignore = "needs PostgreSQL"], $($rule)*);
    };
    (@in $module:ident, $store:ident, $attribute:tt, $($rule:ident)*) => {
        mod $module {
            $(on_every_store!(@test $store, $attribute, $rule);)*
        }
    };
    (@test $store:ident, [$($attribute:meta)?], $rule:ident) => {
        #[tokio::test]
        $(#[$attribute])?
        async fn $rule() {
            super::$rule($crate::protocols::plant::Store::$store).await;
        }
    };
}

mod across;
mod isbm_1;
mod outside_clients;
mod plant;
mod rc6_callers;
pub mod wire;
mod wsn;
