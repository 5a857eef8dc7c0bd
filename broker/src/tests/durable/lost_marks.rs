//! A Remove takes the message that was read, even where a power cut has lost that Read's mark.
//!
//! A backup that is taken just before the Read stands for the disk after such a cut.

use super::*;

struct Site {
    bus: Bus,
    options: StoreOptions,
    folder: tempfile::TempDir,
}

impl Site {
    async fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (location, key_file) =
            (Location::File(folder.path().join("bus.db")), Some(folder.path().join("key")));
        let options = StoreOptions { location, key_file, ..StoreOptions::default() };
        Self { bus: Bus::create(&options, stopped_clock()).await, options, folder }
    }

    /// A server that starts on the store as it is now, without a clean stop.
    async fn after_a_cut(&self) -> Bus {
        let copy = self.folder.path().join(Id::random().to_string());
        self.options.location.back_up(&copy).unwrap();
        self.bus.another(&StoreOptions { location: Location::File(copy), ..self.options.clone() }).await
    }

    /// A subscriber that has read and removed one message, and has these queued. The first expires in a minute.
    async fn busy_reader(&self) -> String {
        let (reader, poster) = (self.bus.subscriber().await, self.bus.publisher().await);
        self.bus.send_all(&poster, [text("done"), expiring("next", "PT1M"), text("unseen")]).await.unwrap();
        self.bus.head(&reader).await;
        self.bus.pop(&reader).await;
        reader
    }
}

#[tokio::test]
async fn the_remove_takes_the_message_that_may_have_been_read_even_if_it_has_expired() {
    let site = Site::new().await;
    let reader = site.busy_reader().await;
    let restarted = site.after_a_cut().await;
    restarted.advance(60);
    restarted.sweep().await.unwrap();
    restarted.pop(&reader).await;
    assert_eq!(restarted.queued(&reader).await, ["unseen"]);
}

#[tokio::test]
async fn nothing_is_marked_after_a_clean_stop_or_once_the_reader_has_been_quiet() {
    for is_clean in [false, true] {
        let site = Site::new().await;
        let reader = site.busy_reader().await;
        let restarted = if is_clean {
            site.bus.shut_down().await;
            site.bus.another(&site.options).await
        } else {
            site.bus.advance(5);
            site.bus.do_due_work(false).await.unwrap();
            site.after_a_cut().await
        };
        restarted.advance(60);
        assert_eq!(restarted.queued(&reader).await, ["unseen"]);
    }
}

#[tokio::test]
async fn a_response_that_may_have_been_read_is_removed_even_after_another_was_acknowledged() {
    let site = Site::new().await;
    let bus = &site.bus;
    let (provider, consumer) =
        (bus.open(on_topic(ProviderRequest)).await, bus.open(SessionSpec::new(ConsumerRequest)).await);
    let mut exchanges = Vec::new();
    for body in ["read", "perhaps read"] {
        let request = bus.post_request(&anyone(), &consumer, text("?")).await.unwrap().to_string();
        let response = bus.post_response(&anyone(), &provider, &request, text(body)).await.unwrap();
        exchanges.push((request, response.to_string()));
    }
    let first = ReadOptions { request_id: Some(&exchanges[0].0), ..ReadOptions::default() };
    bus.read(&anyone(), &consumer, ConsumerRequest, first).await.unwrap();

    let restarted = site.after_a_cut().await;
    restarted.take(&consumer, acking(&[exchanges[0].1.clone()])).await;
    restarted.remove(&anyone(), &consumer, ConsumerRequest, Some(&exchanges[1].0), None).await.unwrap();
    assert!(restarted.queued(&consumer).await.is_empty());
}

#[tokio::test]
async fn a_mark_that_was_only_in_memory_is_written_by_upkeep_and_by_a_clean_stop() {
    for is_clean in [false, true] {
        let site = Site::new().await;
        let reader = site.busy_reader().await;
        assert_eq!(site.bus.head(&reader).await.unwrap(), "next");
        let restarted = if is_clean {
            site.bus.shut_down().await;
            site.bus.another(&site.options).await
        } else {
            site.bus.advance(5);
            site.bus.do_due_work(false).await.unwrap();
            site.after_a_cut().await
        };
        restarted.advance(60);
        assert_eq!(restarted.queued(&reader).await, ["next", "unseen"]);
    }
}
