//! Random calls of every kind, against the memory store and against the tables' own arithmetic.

use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::*;

on_durable_stores!(
    every_call_gives_what_the_memory_store_gives,
    calls_that_share_transactions_keep_every_count_right_and_leave_nothing_behind,
);

/// Each counts rows that break one rule.
const FAULTS: [&str; 14] = [
    "isbm_sessions s WHERE depth <> (SELECT count(*) FROM isbm_queues WHERE session = s.number AND position > passed)",
    "isbm_sessions s WHERE closed_at IS NULL \
     AND remembered <> (SELECT count(*) FROM isbm_messages WHERE poster = s.number AND known = 2)",
    "isbm_sessions s WHERE notices_made - notices_done \
     <> (SELECT count(*) FROM isbm_notices n WHERE n.session = s.number AND n.number > notices_done)",
    "isbm_messages m WHERE queues <> (SELECT count(*) FROM isbm_set_aside a WHERE a.position = m.position) \
     + (SELECT count(*) FROM isbm_queues q WHERE coalesce(q.message, q.position) = m.position)",
    "isbm_sessions s WHERE closed_at IS NULL AND set_aside <> (SELECT count(*) FROM isbm_set_aside WHERE session = s.number)",
    "isbm_queues q JOIN isbm_sessions s ON s.number = q.session \
     WHERE q.position > s.passed AND (q.position <= s.leased_through) <> (q.leased_until IS NOT NULL)",
    "isbm_queues q JOIN isbm_sessions s ON s.number = q.session WHERE q.position > s.passed AND CASE q.leased_until \
     WHEN 0 THEN s.has_ended_leases = 0 ELSE q.leased_until < coalesce(s.next_lease_end, q.leased_until + 1) END",
    "isbm_messages m WHERE latest_of <> (SELECT count(*) FROM isbm_latest l WHERE l.position = m.position)",
    "isbm_messages m WHERE retained <> (SELECT count(*) FROM isbm_retained r WHERE r.position = m.position)",
    "isbm_messages m WHERE (queues + latest_of > 0 OR retained > buried) \
     <> EXISTS (SELECT 1 FROM isbm_bodies b WHERE b.position = m.position)",
    "isbm_channels c WHERE topics <> (SELECT count(*) FROM isbm_latest WHERE channel = c.id)",
    "isbm_channels c WHERE retained <> (SELECT count(*) FROM isbm_retained WHERE channel = c.id)",
    "isbm_store WHERE (SELECT sum(bytes) FROM isbm_totals) <> (SELECT coalesce(sum(bytes), 0) FROM isbm_channel_records) \
     + (SELECT coalesce(sum(bytes), 0) FROM isbm_session_records)",
    "isbm_store WHERE (SELECT sum(sessions) FROM isbm_totals) <> (SELECT count(*) FROM isbm_session_records)",
];

fn count(options: &StoreOptions, sources: impl IntoIterator<Item = impl std::fmt::Display>) -> Vec<i64> {
    let queries = sources.into_iter().map(|source| format!("SELECT count(*) FROM {source};"));
    match &options.location {
        #[cfg(feature = "sqlite")]
        Location::File(path) => {
            let file = rusqlite::Connection::open(path).unwrap();
            queries.map(|query| file.query_row(&query, [], |row| row.get(0)).unwrap()).collect()
        }
        #[cfg(feature = "postgres")]
        Location::Postgres(url) => {
            let output = isbm_test_postgres::sql(url, &queries.collect::<String>());
            output.lines().map(|line| line.parse().unwrap()).collect()
        }
        _ => unreachable!(),
    }
}

/// The sessions and messages of one bus. A call names them by their place here, so it fits any bus.
struct Player {
    bus: Bus,
    sessions: Vec<(String, SessionKind, Caller)>,
    messages: Vec<String>,
}

/// The channel and kind of each session, and whether an RC6 caller has it.
const CAST: [(&str, SessionKind, bool); 12] = [
    ("/p", Publication, false),
    ("/p", Publication, true),
    ("/p", Subscription, false),
    ("/p", Subscription, true),
    ("/old", Publication, false),
    ("/old", Subscription, true),
    ("/old", Subscription, false),
    ("/r", ConsumerRequest, false),
    ("/r", ProviderRequest, false),
    ("/r", ProviderRequest, false),
    ("/answers", PostResponse, true),
    ("/answers", ReadResponse, true),
];
const TOPICS: [&str; 5] = ["t", "u", "v", "w", "x"];

enum Outcome {
    Posted(String),
    Opened(usize, String),
    Other(String),
}

impl Player {
    async fn new(options: &StoreOptions, settings: Settings) -> Self {
        let (bus, rc6) = (Bus::create(options, settings).await, anyone().speaking(Protocol::Rc6));
        for (name, kind) in [("/old", ChannelType::Publication), ("/answers", ChannelType::Response)] {
            bus.create_channel(&rc6, Channel::new(uri(name), kind), &[]).await.unwrap();
        }
        for (channel, name) in ["/p", "/old"]
            .into_iter()
            .flat_map(|channel| topics(&TOPICS).into_iter().map(move |name| (channel, name)))
        {
            bus.create_topic(&rc6, &uri(channel), DeclaredTopic { name, description: None }).await.unwrap();
        }
        let mut player = Self { bus, sessions: Vec::new(), messages: vec![Id::random().to_string()] };
        for (index, (_, kind, is_rc6)) in CAST.into_iter().enumerate() {
            player.sessions.push((
                String::new(),
                kind,
                if is_rc6 { anyone().speaking(Protocol::Rc6) } else { anyone() },
            ));
            player.sessions[index].0 = player.open(index).await;
        }
        player
    }

    async fn open(&self, index: usize) -> String {
        let listener = index.is_multiple_of(2).then(|| "listener".to_owned());
        let spec = SessionSpec::new(CAST[index].1).topics(topics(&TOPICS[..2 + index % 2]));
        let spec = SessionSpec { expiration_listener: listener.clone(), listener, ..spec };
        self.bus.open_session(&self.sessions[index].2, &uri(CAST[index].0), spec).await.unwrap().to_string()
    }

    async fn call(&self, seed: u64) -> Outcome {
        let mut random = StdRng::seed_from_u64(seed);
        let (index, choice) = (random.random_range(0..CAST.len()), random.random_range(0..100));
        let (bus, (session, kind, caller)) = (&self.bus, &self.sessions[index]);
        let recent =
            self.messages.iter().rev().nth(random.random_range(0..12)).unwrap_or(&self.messages[0]).as_str();
        let request_id = matches!(kind, ConsumerRequest | ReadResponse).then_some(recent);
        let named = [TOPICS[random.random_range(0..5)], TOPICS[random.random_range(0..3)]];
        let mut post =
            Post::new(Content::text(seed.to_string()), topics(&named[usize::from(*kind != Publication)..]));
        post.expiry =
            random.random_bool(0.4).then(|| format!("PT{}S", random.random_range(0..4)).parse().unwrap());
        post.idempotency_key = random.random_bool(0.3).then(|| random.random_range(0..20).to_string());
        let shown = |read: Result<Option<Delivery>, Error>| format!("{:?}", read.map(text_of));
        let posted = |id: Result<Id, Error>| match id {
            Ok(id) => Outcome::Posted(id.to_string()),
            Err(error) => Outcome::Other(error.to_string()),
        };
        Outcome::Other(match (choice, kind) {
            (0..3, _) => {
                if bus.close_session(caller, session, &[*kind]).await.is_ok() {
                    return Outcome::Opened(index, self.open(index).await);
                }
                "closed already".into()
            }
            (3..5, _) => {
                // A store may count dead messages until they are swept.
                format!("{:?}", bus.purge(Id::parse(session).unwrap()).await.is_ok())
            }
            (5..10, _) => format!("{:?}", bus.sweep().await),
            (10..14, _) => format!("{:?}", bus.advance(1)),
            (14..20, _) => shown(bus.latest(&anyone(), &uri("/p"), &topics(&named)[0], None).await),
            (20..30, Publication | ConsumerRequest) => {
                format!("{:?}", bus.expire(caller, session, *kind, recent).await)
            }
            (20..45, Subscription | ProviderRequest) | (30..36, ConsumerRequest) => {
                let mut named = || {
                    self.messages
                        .iter()
                        .rev()
                        .nth(random.random_range(0..25))
                        .cloned()
                        .unwrap_or("none".into())
                };
                let (ack, reject, extend) =
                    (vec![named(), named()], vec![(named(), String::new())], vec![(named(), 1)]);
                let options =
                    ReceiveOptions { ack, reject, extend, max_deliveries: Some(2), ..leasing(3, seed % 3) };
                format!("{:?}", bus.receive(caller, session, options).await.map(|batch| texts_of(&batch)))
            }
            (45..52, Subscription | ProviderRequest) => {
                let session = Id::parse(session).unwrap();
                let first = bus.list_set_aside(session, 0, 1).await.unwrap_or_default().pop();
                let disposal = if seed.is_multiple_of(3) { Disposal::Discard } else { Disposal::PutBack };
                format!("{:?}", bus.dispose(session, first.map_or(session, |first| first.id), disposal).await)
            }
            (_, Publication) => return posted(bus.post_publication(caller, session, post).await),
            (50.., ConsumerRequest) => return posted(bus.post_request(caller, session, post).await),
            (_, PostResponse) | (60.., ProviderRequest) => {
                return posted(bus.post_response(caller, session, recent, post).await);
            }
            _ if choice % 3 == 0 => {
                let request_id = request_id.filter(|_| *kind == ConsumerRequest);
                format!("{:?}", bus.remove(caller, session, *kind, request_id, None).await)
            }
            _ => {
                // The stores may differ on whether a dead message is still there to be read after.
                bus.sweep().await.unwrap();
                let after = (index == 3 || index == 5).then_some(recent);
                shown(
                    bus.read(
                        caller,
                        session,
                        *kind,
                        ReadOptions { request_id, after, ..ReadOptions::default() },
                    )
                    .await,
                )
            }
        })
    }

    fn note(&mut self, outcome: Outcome) -> String {
        match outcome {
            Outcome::Posted(id) => self.messages.push(id),
            Outcome::Opened(index, id) => self.sessions[index].0 = id,
            Outcome::Other(text) => return text,
        }
        "done".into()
    }
}

async fn every_call_gives_what_the_memory_store_gives(rig: &Rig) {
    let mut model = Player::new(&Rig::Memory.options(), stopped_clock()).await;
    let mut durable = Player::new(&rig.options(), stopped_clock()).await;
    for seed in 0..800 {
        let (expected, outcome) = (model.call(seed).await, durable.call(seed).await);
        assert_eq!(durable.note(outcome), model.note(expected), "call {seed}");
    }
}

async fn calls_that_share_transactions_keep_every_count_right_and_leave_nothing_behind(rig: &Rig) {
    let (options, mut settings) = (rig.options(), stopped_clock());
    let limits = &mut settings.limits;
    (limits.remembered_ids, limits.idempotency_keys, limits.pending_callbacks) = (2, 3, 4);
    (limits.retained_messages, limits.current_topics) = (5, 1);
    (limits.queue_messages, settings.when_full) = (12, WhenFull::DropOldest);
    let mut player = Player::new(&options, settings).await;
    for round in 0..15 {
        for outcome in join_all((0..80).map(|call| player.call(80 * round + call))).await {
            assert!(!player.note(outcome).contains("store"));
        }
        assert_eq!(count(&options, FAULTS), [0; FAULTS.len()], "round {round}");
    }
    join_all((0..600).map(|_| player.bus.publish_on(&player.sessions[1].0, text("backlog")))).await;
    for name in ["/p", "/r", "/old", "/answers"] {
        player.bus.delete_channel(&Caller::administrator(), &uri(name)).await.unwrap();
    }
    player.bus.sweep().await.unwrap();
    let tables = "channels channel_records sessions session_records messages bodies queues latest retained notices post_keys set_aside";
    assert_eq!(count(&options, tables.split(' ').map(|table| format!("isbm_{table}"))), [0; 12]);
}
