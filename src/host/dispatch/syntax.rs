//! Reads a command's syntax line, from which its arity and `COMMAND DOCS` follow.
//!
//! `key [NX | XX] (field value)... [COUNT count:integer]`: upper case is a token, brackets are optional,
//! parentheses group, and `...` repeats. A word is a string unless it is `key` or names its type.

use std::iter::Peekable;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ArgumentType {
    String,
    Integer,
    Double,
    Key,
    Pattern,
    Token,
    OneOf,
    Block,
}

#[derive(Debug)]
pub struct Element {
    pub name: String,
    pub kind: ArgumentType,
    pub token: Option<String>,
    pub optional: bool,
    pub repeats: bool,
    pub parts: Vec<Element>,
}

impl Element {
    fn new(name: &str, kind: ArgumentType, parts: Vec<Element>) -> Element {
        Element { name: name.to_lowercase(), kind, token: None, optional: false, repeats: false, parts }
    }

    fn group(kind: ArgumentType, mut parts: Vec<Element>) -> Element {
        if parts.len() == 1 {
            return parts.remove(0);
        }
        let names: Vec<&str> = parts.iter().map(|part| part.name.as_str()).collect();
        Element::new(&names.join("-"), kind, parts)
    }

    /// The fewest arguments that satisfy this element, and whether it never takes more.
    fn width(&self) -> (usize, bool) {
        let (least, exact) = match self.kind {
            ArgumentType::Block => total_width(&self.parts),
            ArgumentType::OneOf => {
                let least = self.parts.iter().map(|part| part.width().0).min().unwrap_or(0);
                (least, self.parts.iter().all(|part| part.width() == (least, true)))
            }
            _ => (1, true),
        };
        if self.optional { (0, false) } else { (least, exact && !self.repeats) }
    }
}

fn total_width(elements: &[Element]) -> (usize, bool) {
    elements.iter().map(Element::width).fold((0, true), |sum, part| (sum.0 + part.0, sum.1 && part.1))
}

/// The arity as the server counts it: with the name, and negative for "at least".
pub fn arity(elements: &[Element]) -> i32 {
    let (least, exact) = total_width(elements);
    (least as i32 + 1) * if exact { 1 } else { -1 }
}

pub fn parse(syntax: &str) -> Vec<Element> {
    let spaced = ["[", "]", "(", ")", "..."]
        .iter()
        .fold(syntax.to_owned(), |text, mark| text.replace(mark, &format!(" {mark} ")));
    sequence(&mut spaced.split_whitespace().peekable())
}

fn sequence<'a>(words: &mut Peekable<impl Iterator<Item = &'a str>>) -> Vec<Element> {
    let mut elements = Vec::new();
    while let Some(word) = words.next_if(|word| !matches!(*word, "]" | ")" | "|")) {
        let mut element = if matches!(word, "[" | "(") { choice(words) } else { single(word) };
        element.optional |= word == "[";
        element.repeats |= words.next_if_eq(&"...").is_some();
        elements.push(element);
    }
    elements
}

/// The alternatives up to and including a closing bracket.
fn choice<'a>(words: &mut Peekable<impl Iterator<Item = &'a str>>) -> Element {
    let mut alternatives = vec![Element::group(ArgumentType::Block, sequence(words))];
    while words.next() == Some("|") {
        alternatives.push(Element::group(ArgumentType::Block, sequence(words)));
    }
    Element::group(ArgumentType::OneOf, alternatives)
}

fn single(word: &str) -> Element {
    let (name, kind) = match word.split_once(':') {
        Some((name, "integer")) => (name, ArgumentType::Integer),
        Some((name, "double")) => (name, ArgumentType::Double),
        Some((name, "key")) => (name, ArgumentType::Key),
        Some(_) => panic!("unknown argument type in {word}"),
        None if word == "key" => (word, ArgumentType::Key),
        None if word == "pattern" => (word, ArgumentType::Pattern),
        None if word.bytes().any(|byte| byte.is_ascii_lowercase()) => (word, ArgumentType::String),
        None => (word, ArgumentType::Token),
    };
    Element {
        token: (kind == ArgumentType::Token).then(|| word.to_owned()),
        ..Element::new(name, kind, Vec::new())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn arity_follows_from_the_syntax() {
        for (syntax, arity) in [
            ("key field", 3),
            ("key (field value)...", -4),
            ("key [count:integer [WITHVALUES]]", -2),
            ("key (LEFT | RIGHT) timeout:double", 4),
            ("key (EX seconds | KEEPTTL) FIELDS n field...", -6),
        ] {
            assert_eq!(super::arity(&super::parse(syntax)), arity, "{syntax}");
        }
    }
}
