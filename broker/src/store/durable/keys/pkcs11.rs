//! Master keys in a PKCS#11 module, which they never leave.
//!
//! All of a store's keys have one label, and differ in `CKA_ID`. A wrapped key is a 12-byte IV, then the
//! output of `CKM_AES_GCM`.

use std::{collections::HashMap, sync::Arc, time::SystemTime};

use cryptoki::{
    context::{CInitializeArgs, CInitializeFlags, Pkcs11},
    error::{Error, RvError},
    mechanism::{Mechanism, aead::GcmParams},
    object::{Attribute, AttributeType, KeyType, ObjectClass, ObjectHandle},
    session::{Session, UserType},
    types::AuthPin,
};
use parking_lot::Mutex;

use super::{Keys, from_hex, to_hex};
use crate::{Pkcs11Key, cipher::Secret};

const IV: usize = 12;

pub(super) struct Module {
    key: Pkcs11Key,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    library: Option<Pkcs11>,
    login: Option<Login>,
    /// Tokens lock themselves after a few wrong PINs, so one that was refused is not sent again.
    pin_refused: bool,
}

struct Login {
    session: Session,
    handles: HashMap<String, ObjectHandle>,
}

enum Problem {
    /// The module failed, perhaps only because the session was lost.
    Module(Error),
    Other(String),
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        Self::Module(error)
    }
}

impl Module {
    pub fn new(key: Pkcs11Key) -> Self {
        Self { key, state: Mutex::default() }
    }

    fn log_in(&self, state: &mut State) -> Result<Login, Problem> {
        let Pkcs11Key { module, token, pin, .. } = &self.key;
        let library = match &state.library {
            Some(library) => library,
            None => state.library.insert(Pkcs11::new(module).map_err(|error| {
                Problem::Other(format!("the module {} cannot be loaded: {error}", module.display()))
            })?),
        };
        match library.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK)) {
            Err(Error::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => {}
            initialized => initialized?,
        }
        let named = |slot: &_| library.get_token_info(*slot).is_ok_and(|info| info.label() == token);
        let slot = library.get_slots_with_token()?.into_iter().find(named);
        let slot = slot.ok_or_else(|| Problem::Other("the module has no token with that label".into()))?;
        let session = library.open_rw_session(slot).or_else(|_| library.open_ro_session(slot))?;
        if !state.pin_refused {
            match session.login(UserType::User, Some(&AuthPin::from(pin.as_str()))) {
                Ok(()) | Err(Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => {}
                Err(Error::Pkcs11(RvError::PinIncorrect | RvError::PinLenRange, _)) => {
                    state.pin_refused = true
                }
                Err(error) => return Err(error.into()),
            }
        }
        if state.pin_refused {
            return Err(Problem::Other("the PIN is wrong".into()));
        }
        Ok(Login { session, handles: HashMap::new() })
    }

    /// Logs in anew, once, where the module fails on an old session.
    fn with_login<T>(&self, work: impl Fn(&mut Login) -> Result<T, Problem>) -> Result<T, String> {
        let mut state = self.state.lock();
        let done = match state.login.as_mut().map(&work) {
            None | Some(Err(Problem::Module(_))) => {
                state.login = None;
                self.log_in(&mut state).and_then(|login| work(state.login.insert(login)))
            }
            Some(done) => done,
        };
        done.map_err(|problem| match problem {
            Problem::Module(error) => format!("{:?} cannot be used: {error}", self.key),
            Problem::Other(reason) => format!("{:?} cannot be used: {reason}", self.key),
        })
    }

    fn template(&self) -> Vec<Attribute> {
        let label = Attribute::Label(self.key.key.as_bytes().to_vec());
        vec![Attribute::Class(ObjectClass::SECRET_KEY), Attribute::KeyType(KeyType::AES), label]
    }

    fn handle(&self, login: &mut Login, id: &str) -> Result<ObjectHandle, Problem> {
        if let Some(&handle) = login.handles.get(id) {
            return Ok(handle);
        }
        let missing =
            || Problem::Other(format!("the store needs the key {id}, and none with that label has this id"));
        let mut template = self.template();
        template.push(Attribute::Id(id.strip_prefix("pkcs11:").and_then(from_hex).ok_or_else(missing)?));
        let handle = login.session.find_objects(&template)?.pop().ok_or_else(missing)?;
        login.handles.insert(id.into(), handle);
        Ok(handle)
    }
}

fn key_id(id: &[u8]) -> Arc<str> {
    format!("pkcs11:{}", to_hex(id)).into()
}

impl Keys for Module {
    fn first_key(&self) -> Result<Arc<str>, String> {
        let newest = self.with_login(|login| {
            let mut newest = None;
            for handle in login.session.find_objects(&self.template())? {
                if let Some(Attribute::Id(id)) =
                    login.session.get_attributes(handle, &[AttributeType::Id])?.pop()
                {
                    newest = newest.max(Some(id));
                }
            }
            Ok(newest)
        })?;
        newest.map_or_else(|| self.new_key(), |id| Ok(key_id(&id)))
    }

    fn new_key(&self) -> Result<Arc<str>, String> {
        // The time comes first, so that the newest key has the highest id.
        let seconds = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs());
        let id = [&seconds.to_be_bytes()[3..], &rand::random::<[u8; 5]>()].concat();
        let mut template = self.template();
        template.extend([
            Attribute::Id(id.clone()),
            Attribute::ValueLen(32.into()),
            Attribute::Token(true),
            Attribute::Private(true),
            Attribute::Sensitive(true),
            Attribute::Extractable(false),
            Attribute::Encrypt(true),
            Attribute::Decrypt(true),
        ]);
        self.with_login(|login| Ok(login.session.generate_key(&Mechanism::AesKeyGen, &template)?))?;
        Ok(key_id(&id))
    }

    fn wrap(&self, id: &str, secret: &Secret) -> Result<Vec<u8>, String> {
        self.with_login(|login| {
            let (key, mut iv) = (self.handle(login, id)?, rand::random::<[u8; IV]>());
            let mechanism = Mechanism::AesGcm(GcmParams::new(&mut iv, &[], 128.into())?);
            let sealed = login.session.encrypt(&mechanism, key, secret)?;
            // Read afterwards, since some modules write an IV of their own over it.
            Ok([&iv[..], &sealed].concat())
        })
    }

    fn unwrap(&self, id: &str, wrapped: &[u8]) -> Result<Secret, String> {
        let damaged = || Problem::Other("a wrapped key in the store is damaged".into());
        self.with_login(|login| {
            let key = self.handle(login, id)?;
            let (&(mut iv), sealed) = wrapped.split_first_chunk::<IV>().ok_or_else(damaged)?;
            let mechanism = Mechanism::AesGcm(GcmParams::new(&mut iv, &[], 128.into())?);
            login.session.decrypt(&mechanism, key, sealed)?.try_into().map_err(|_| damaged())
        })
    }
}
