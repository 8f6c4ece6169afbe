//! Word vectors from a pretrained BERT, in a folder or on the Hugging Face hub.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::{env, fs};

use candle_core::{DType, Device, Tensor};
use candle_nn::VarBuilder;
use candle_transformers::models::bert::{BertModel, Config};
use capmatch_download::{Download, cache_folder};
use tokenizers::Tokenizer;

use super::bert_error;
use crate::Result;

/// For each word, the mean of the last layer over its pieces.
pub fn word_vectors(model: &str, words: &[String]) -> Result<Vec<Vec<f32>>> {
    // A sweep's runs would otherwise all fetch the weights, and hold them, at once.
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let folder = if Path::new(model).is_dir() { model.into() } else { Hub::from_environment()?.fetch(model)? };
    let bert = Bert::load(&folder)?;
    let vectors = words.iter().map(|word| bert.vector(word)).collect::<Outcome<_>>();
    vectors.map_err(|cause| unusable(&folder, cause))
}

struct Bert {
    tokenizer: Tokenizer,
    model: BertModel,
}

impl Bert {
    fn load(folder: &Path) -> Result<Self> {
        fn parse<T>(folder: &Path, (name, most): File, parser: impl FnOnce(Vec<u8>) -> Outcome<T>) -> Result<T> {
            let path = folder.join(name);
            let read = || match fs::metadata(&path)? {
                found if found.is_file() && found.len() <= most => parser(fs::read(&path)?),
                _ => Err(format!("it is not a file of at most {most} bytes").into()),
            };
            read().map_err(|cause| unusable(&path, cause))
        }
        let config = parse(folder, CONFIG, |bytes| match serde_json::from_slice(&bytes)? {
            config @ Config { num_attention_heads: 1.., num_hidden_layers: ..=100, .. } => Ok(config),
            _ => Err("it needs at least one head and at most 100 layers".into()),
        })?;
        let mut tokenizer = parse(folder, TOKENIZER, Tokenizer::from_bytes)?;
        tokenizer.with_padding(None);
        let model = parse(folder, WEIGHTS, |bytes| {
            Ok(BertModel::load(VarBuilder::from_buffered_safetensors(bytes, DType::F32, &Device::Cpu)?, &config)?)
        })?;
        Ok(Self { tokenizer, model })
    }

    fn vector(&self, word: &str) -> Outcome<Vec<f32>> {
        let encoding = self.tokenizer.encode(word, true)?;
        let marks = (0u32..).zip(encoding.get_special_tokens_mask());
        let pieces: Vec<u32> = marks.filter(|&(_, &special)| special == 0).map(|(place, _)| place).collect();
        if pieces.is_empty() {
            return Err(format!("its tokenizer makes nothing of {word:?}").into());
        }
        let tokens = Tensor::new(encoding.get_ids(), &Device::Cpu)?.unsqueeze(0)?;
        let states = self.model.forward(&tokens, &tokens.zeros_like()?, None)?.squeeze(0)?;
        let vector: Vec<f32> = states.index_select(&Tensor::new(pieces, &Device::Cpu)?, 0)?.mean(0)?.to_vec1()?;
        if vector.iter().all(|value| value.is_finite()) { Ok(vector) } else { Err("its output is not finite".into()) }
    }
}

fn unusable(path: &Path, cause: impl ToString) -> crate::Error {
    let (path, cause) = (path.display(), cause.to_string());
    bert_error(format!("{path}: {cause:.300}; give a BERT with {}, {} and {}", CONFIG.0, TOKENIZER.0, WEIGHTS.0))
}

struct Hub {
    address: String,
    cache: PathBuf,
}

impl Hub {
    fn from_environment() -> Result<Self> {
        let address = env::var("HF_ENDPOINT").ok().filter(|address| !address.is_empty());
        let cache =
            cache_folder().ok_or_else(|| bert_error("there is nowhere to keep the model; set XDG_CACHE_HOME"))?;
        Ok(Self { address: address.unwrap_or(HUB.into()), cache: cache.join("models") })
    }

    /// The model's folder in the cache, with any file that it lacked.
    fn fetch(&self, model: &str) -> Result<PathBuf> {
        let is_plain = |part: &str| {
            part.starts_with(|first: char| first.is_ascii_alphanumeric())
                && part.chars().all(|character| character.is_ascii_alphanumeric() || "-_.".contains(character))
        };
        if !model.split_once('/').is_some_and(|(owner, name)| is_plain(owner) && is_plain(name)) {
            let example = "google-bert/bert-base-uncased";
            return Err(bert_error(format!("{model:?} is neither a folder nor a name like {example}")));
        }
        let folder = self.cache.join(model);
        for (name, most_bytes) in [CONFIG, TOKENIZER, WEIGHTS] {
            let url = format!("{}/{model}/resolve/main/{name}", self.address.trim_end_matches('/'));
            if !folder.join(name).is_file() {
                let fetched = Download { url: &url, most_bytes, sha256: None }.to_file(&folder.join(name), |_, _| {});
                fetched.map_err(|cause| bert_error(format!("{model} is no folder here; {cause}")))?;
            }
        }
        Ok(folder)
    }
}

/// Short vectors with the angles that these make about their mean, and a mean square of one. The angles are exact for
/// up to `width` vectors. Without the centring, BERT's would all point much the same way.
pub fn condense(vectors: &[Vec<f32>], width: usize) -> Vec<Vec<f32>> {
    let mean = |at: usize| vectors.iter().map(|vector| vector[at]).sum::<f32>() / vectors.len() as f32;
    let centred = |vector: &Vec<f32>| vector.iter().enumerate().map(|(at, value)| value - mean(at)).collect();
    let mut rests: Vec<Vec<f32>> = vectors.iter().map(|vector| with_length(centred(vector), 1.0)).collect();
    let mut short = vec![vec![0.0; width]; vectors.len()];
    // Gram-Schmidt, each time along the vector of which most is left.
    for axis in 0..width.min(vectors.len()) {
        let longest = rests.iter().max_by(|left, right| dot(left, left).total_cmp(&dot(right, right)));
        let direction = with_length(longest.cloned().unwrap_or_default(), 1.0);
        for (rest, short) in rests.iter_mut().zip(&mut short) {
            short[axis] = dot(rest, &direction);
            rest.iter_mut().zip(&direction).for_each(|(rest, along)| *rest -= short[axis] * along);
        }
    }
    short.into_iter().map(|vector| with_length(vector, (width as f32).sqrt())).collect()
}

fn dot(left: &[f32], right: &[f32]) -> f32 {
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}

/// A vector of rounding errors stays small.
fn with_length(mut vector: Vec<f32>, length: f32) -> Vec<f32> {
    let factor = length / dot(&vector, &vector).sqrt().max(1e-4);
    vector.iter_mut().for_each(|value| *value *= factor);
    vector
}

type Outcome<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// A name, and the most bytes allowed.
type File = (&'static str, u64);
const CONFIG: File = ("config.json", 1_000_000);
const TOKENIZER: File = ("tokenizer.json", 100_000_000);
const WEIGHTS: File = ("model.safetensors", 3_000_000_000);
const HUB: &str = "https://huggingface.co";

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Write};
    use std::net::TcpListener;

    use candle_nn::VarMap;
    use capmatch_signals::seeded;
    use rand::RngExt;
    use serde_json::json;

    use super::*;

    /// One layer with seeded weights, which knows `walk`, `##ing` and `sit`.
    fn tiny_bert() -> tempfile::TempDir {
        let folder = tempfile::tempdir().unwrap();
        let config = json!({
            "vocab_size": 6, "hidden_size": 8, "num_hidden_layers": 1, "num_attention_heads": 2, "pad_token_id": 0,
            "intermediate_size": 8, "hidden_act": "gelu", "hidden_dropout_prob": 0.1, "max_position_embeddings": 16,
            "type_vocab_size": 2, "initializer_range": 0.02, "layer_norm_eps": 1e-12, "model_type": "bert",
        });
        let tokenizer = json!({
            "post_processor": {"type": "BertProcessing", "cls": ["[CLS]", 1], "sep": ["[SEP]", 2]},
            "model": {
                "type": "WordPiece", "unk_token": "[UNK]", "continuing_subword_prefix": "##",
                "max_input_chars_per_word": 100,
                "vocab": {"[UNK]": 0, "[CLS]": 1, "[SEP]": 2, "walk": 3, "##ing": 4, "sit": 5},
            },
        });
        fs::write(folder.path().join(CONFIG.0), config.to_string()).unwrap();
        fs::write(folder.path().join(TOKENIZER.0), tokenizer.to_string()).unwrap();
        let weights = VarMap::new();
        let builder = VarBuilder::from_varmap(&weights, DType::F32, &Device::Cpu);
        BertModel::load(builder.pp("bert"), &serde_json::from_value(config).unwrap()).unwrap();
        for (name, variable) in weights.data().lock().unwrap().iter() {
            let mut rng = seeded(0, name);
            let values = (0..variable.elem_count()).map(|_| rng.random_range(-1.0f32..1.0)).collect();
            variable.set(&Tensor::from_vec(values, variable.shape(), &Device::Cpu).unwrap()).unwrap();
        }
        weights.save(folder.path().join(WEIGHTS.0)).unwrap();
        folder
    }

    fn vectors(folder: &Path) -> Result<Vec<Vec<f32>>> {
        word_vectors(folder.to_str().unwrap(), &["walk", "walking", "sit", "walk"].map(String::from))
    }

    #[test]
    fn a_folder_gives_each_word_its_own_vector_and_a_bad_file_is_named() {
        let found = vectors(tiny_bert().path()).unwrap();
        assert!(found[0].len() == 8 && found[0] == found[3] && found[0] != found[1] && found[0] != found[2]);
        for (name, _) in [CONFIG, TOKENIZER, WEIGHTS] {
            let folder = tiny_bert();
            let path = folder.path().join(name);
            let names_it = || vectors(folder.path()).unwrap_err().to_string().contains(path.to_str().unwrap());
            fs::write(&path, "{").unwrap();
            assert!(names_it());
            fs::remove_file(&path).unwrap();
            assert!(names_it());
        }
    }

    #[test]
    fn a_named_model_is_fetched_once_and_a_name_cannot_leave_the_cache() {
        let (origin, cache) = (tiny_bert(), tempfile::tempdir().unwrap());
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let hub = Hub { address: format!("http://{}/", listener.local_addr().unwrap()), cache: cache.path().into() };
        let served = origin.path().to_owned();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().take(3).flatten() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let request: String = lines.take_while(|line| !line.is_empty()).collect();
                let name = request.split(' ').nth(1).unwrap().strip_prefix("/lab/tiny/resolve/main/").unwrap();
                let body = fs::read(served.join(name)).unwrap();
                write!(stream, "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: {}\r\n\r\n", body.len())
                    .unwrap();
                stream.write_all(&body).unwrap();
            }
        });
        for _ in 0..2 {
            assert_eq!(vectors(&hub.fetch("lab/tiny").unwrap()).unwrap(), vectors(origin.path()).unwrap());
        }
        for name in ["", "tiny", "../tiny", "lab/..", "/lab/tiny", "lab/tiny/more", "lab/tiny?x"] {
            assert!(hub.fetch(name).unwrap_err().to_string().contains("neither a folder"), "{name}");
        }
    }

    #[test]
    fn condensing_keeps_the_angles_about_the_mean() {
        let vectors = [[2.0, 1.0, 5.0], [1.0, 3.0, 5.0], [0.0, -1.0, 5.0]].map(Vec::from);
        let short = condense(&vectors, 2);
        // About the mean they are (1, 0), (0, 2) and (-1, -2).
        let root = 5f32.sqrt();
        for (first, second, cosine) in [(0, 0, 1.0), (0, 1, 0.0), (0, 2, -1.0 / root), (1, 2, -2.0 / root)] {
            assert!((dot(&short[first], &short[second]) / 2.0 - cosine).abs() < 1e-5);
        }
        assert_eq!(condense(&[vec![1.0], vec![1.0]], 3), [[0.0; 3]; 2]);
    }
}
