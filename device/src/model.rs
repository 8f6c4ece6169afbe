//! Loading a model.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use serde_json::json;

use crate::boundary::{Error, Status, free, give, required, text, to_handle, to_json};

/// A trained model.
pub struct Model {
    pub(crate) trained: capmatch_learn::Model,
}

/// Loads a `.safetensors` file that `capmatch export`, `demo`, `simulate` or `train` wrote.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn capmatch_model_load(path: *const c_char, out: Option<&mut MaybeUninit<*mut Model>>) -> Status {
    give(out, || {
        // SAFETY: the header's rule for strings.
        let path = unsafe { text(path, "path") }?;
        Ok(to_handle(Model { trained: capmatch_learn::Model::load(path).map_err(Error::failed)? }))
    })
}

/// Gives a JSON object with the model's `classes`, `channels`, `rate_hz`, `window` and `hop`.
#[unsafe(no_mangle)]
pub extern "C" fn capmatch_model_describe(model: Option<&Model>, out: Option<&mut MaybeUninit<*mut c_char>>) -> Status {
    give(out, || {
        let capmatch_learn::Model { classes, format, .. } = &required(model, "model")?.trained;
        to_json(Some(json!({
            "classes": classes,
            "channels": format.channels,
            "rate_hz": format.rate_hz,
            "window": format.length,
            "hop": format.hop,
        })))
    })
}

/// Monitors made from it go on working. Null is allowed.
#[unsafe(no_mangle)]
pub extern "C" fn capmatch_model_free(model: Option<Box<Model>>) {
    free(model);
}
