package dockerapi

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
)

// ImageID returns the ID of an image that the engine has.
func (c *Client) ImageID(ctx context.Context, name string) (string, error) {
	image, err := ask[identified](ctx, c, get("/images/"+name+"/json", nil))
	return image.ID, err
}

// ImageLayers returns the digests of the files of an image that the engine has.
func (c *Client) ImageLayers(ctx context.Context, name string) ([]string, error) {
	image, err := ask[struct{ RootFS struct{ Layers []string } }](ctx, c, get("/images/"+name+"/json", nil))
	return image.RootFS.Layers, err
}

// ImportImage makes an image of one layer from a tar archive. Changes are lines of a Dockerfile.
func (c *Client) ImportImage(ctx context.Context, tag string, rootFS io.Reader, changes []string) error {
	answer, err := c.send(ctx, request{
		http.MethodPost, "/images/create", url.Values{"fromSrc": {"-"}, "repo": {tag}, "changes": changes},
		http.Header{"Content-Type": {"application/x-tar"}}, rootFS,
	})
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	// Once it has begun to answer, the engine reports a failure among its lines of progress.
	for progress := json.NewDecoder(answer.Body); ; {
		var line struct{ ErrorDetail *struct{ Message string } }
		switch err := progress.Decode(&line); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case line.ErrorDetail != nil:
			return errors.New(line.ErrorDetail.Message)
		}
	}
}

// SaveImage writes an image in the form that `docker load` reads.
func (c *Client) SaveImage(ctx context.Context, name string, out io.Writer) error {
	answer, err := c.send(ctx, get("/images/get", url.Values{"names": {name}}))
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	_, err = io.Copy(out, answer.Body)
	return err
}
